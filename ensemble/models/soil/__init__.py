"""The soil that columns and hillslopes share."""
