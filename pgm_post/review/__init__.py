"""The changes made to pages: listed as CSV, reviewed in a browser, and applied as decided."""
