"""Problems in time: u_t = F(t, x, u), recorded, differentiated and checked."""
