"""What James and Sugar read from their model, for posterior draws and EM estimates alike."""
