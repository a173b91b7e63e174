"""What is compiled: a code or some circuits, behind one interface."""
