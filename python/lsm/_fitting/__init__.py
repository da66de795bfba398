"""The settings of the methods that find a parameter field. The crate does the fitting."""
