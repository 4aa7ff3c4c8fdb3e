"""The experiments of Fedotenkova, beim Graben, Sleigh and Hutt (2016) on recurrence structure."""
