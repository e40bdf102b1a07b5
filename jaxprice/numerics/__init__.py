"""Special functions, quadrature and roots. No finance."""
