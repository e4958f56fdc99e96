"""What sessions and loops need of tokenizers and transformers. Imported only when used."""
