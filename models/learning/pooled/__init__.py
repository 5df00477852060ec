"""The model behind the policy `pooled`, in which arcs and day types share information."""
