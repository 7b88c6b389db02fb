"""Starting graphs of nodes, with `ros2 launch` or without."""
