"""`land_use`: scenarios on the record, compared year by year and along the flow duration curve."""
