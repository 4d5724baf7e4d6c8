"""Where live samples come from: a pipe, a port, a board, a network stream, a file or the simulator."""
