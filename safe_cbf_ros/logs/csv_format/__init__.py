"""What a CSV file leaves unsaid: where its columns are, and what its times mean."""
