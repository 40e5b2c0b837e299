# One line for each plot. A file must not share its name with a plot, or it would hide it.
