"""From a checked problem to its result. Public calls and the points of studies both come here."""
