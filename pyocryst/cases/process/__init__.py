"""What follows from the tables of a process: its layout, inputs, columns and first contents."""
