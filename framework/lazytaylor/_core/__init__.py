"""What a plugin sees: interfaces, records, the model, tensors and statuses."""
