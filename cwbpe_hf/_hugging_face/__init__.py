"""What a session borrows from tokenizers and transformers, which are imported only when used."""
