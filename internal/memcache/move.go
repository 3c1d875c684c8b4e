package memcache

// Skipping reports whether the next bytes belong to a request that was refused.
// A new scanner could not take over there.
func (s *RequestScanner) Skipping() bool { return s.state == skippingLine || s.state == skippingBlock }

// Skipping is as for a RequestScanner.
func (s *BinaryScanner) Skipping() bool { return s.skip > 0 }
