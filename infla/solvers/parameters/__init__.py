"""Unknown numbers beside the functions: free ends, branches, and further solutions."""
