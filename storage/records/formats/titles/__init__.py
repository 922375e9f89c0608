"""What the lines above a table say of its columns, its quality codes and its place."""
