"""The result store, in a folder or in S3."""
