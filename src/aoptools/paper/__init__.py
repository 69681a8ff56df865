"""The figures, tables and claims of the paper. They read datasets and call no solver."""
