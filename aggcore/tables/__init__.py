"""Read matrices and tables of rates from a user's files."""
