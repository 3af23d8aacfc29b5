"""A folder for each family of formats, and a file for each format."""
