package transport

// BufferRemedy says how to make this system grant a receive buffer of that size.
func BufferRemedy(size int) string { return bufferRemedy(size) }
