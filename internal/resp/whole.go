package resp

// This file reads what has arrived in one piece, as nearly everything does.
// What it declines is left to the scanners, which say what is wrong.

// header reads a line of kind and a length of up to nine digits at the start of
// data, and returns that length and the line's own. They are -1 and 0 if anything
// else is there, leading zeros included: Redis refuses them.
func header(data []byte, kind byte) (length, n int) {
	const maxDigits = 9
	if len(data) < len("$0\r\n") || data[0] != kind || data[1]-'0' > 9 {
		return -1, 0
	}
	length = int(data[1] - '0')
	for i := 2; i < len(data)-1; i++ {
		digit := data[i] - '0'
		if data[i] == '\r' && data[i+1] == '\n' {
			return length, i + 2
		}
		if digit > 9 || length == 0 || i > maxDigits {
			break
		}
		length = length*10 + int(digit)
	}
	return -1, 0
}

// wholeBulk returns the size of the complete bulk string at the start of data,
// and its length with the framing. That is 0 if there is none.
func wholeBulk(data []byte) (size, n int) {
	size, n = header(data, '$')
	end := uint(n + size) // huge if there is no header
	if end >= uint(len(data)) || end+1 >= uint(len(data)) || data[end] != '\r' || data[end+1] != '\n' {
		return 0, 0
	}
	return size, int(end) + 2
}
