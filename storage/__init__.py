"""Reading and writing tables, cities, plans and workspaces."""
