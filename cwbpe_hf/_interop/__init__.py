"""Everything that touches tokenizers, transformers or datasets. Imported only when used."""
