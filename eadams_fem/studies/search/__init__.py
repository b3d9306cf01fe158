"""The parts of ``solve_to_accuracy``: what is wished, how a level is judged, what comes next."""
