"""What the studies that predict for a site with no gauge share."""
