"""An estimator in service: teaching virtual sensors, and going on along a log that grows."""
