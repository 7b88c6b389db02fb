"""From power commands to a site's anchors."""
