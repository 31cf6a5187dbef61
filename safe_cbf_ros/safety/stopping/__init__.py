"""The certificate's second layer: whether a backup can still bring the plant to rest."""
