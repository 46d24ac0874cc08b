"""What people read: plots, tables, reports and DataFrames."""
