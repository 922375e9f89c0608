"""What a store's studies found, for the terminal, the report and exports."""
