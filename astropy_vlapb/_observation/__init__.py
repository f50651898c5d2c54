"""What a header says of the observation. All header dialects are read here."""
