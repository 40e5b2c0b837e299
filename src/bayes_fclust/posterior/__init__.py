"""What a fit answers: partitions, diagnostics, prediction and storage."""
