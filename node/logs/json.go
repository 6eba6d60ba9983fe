package logs

import (
	"bytes"
	"fmt"
	"io"

	"github.com/rs/zerolog"
)

// NewJSON returns a log of JSON lines that are safe on a terminal.
func NewJSON(out io.Writer) zerolog.Logger { return zerolog.New(controlEscaper{out}) }

// controlEscaper escapes U+0080 to U+009F, which JSON allows in a string and a terminal may act on.
type controlEscaper struct{ out io.Writer }

func (c controlEscaper) Write(line []byte) (int, error) {
	const lead = 0xc2 // of those characters in UTF-8
	if bytes.IndexByte(line, lead) < 0 {
		return c.out.Write(line)
	}
	escaped := make([]byte, 0, len(line))
	for i := 0; i < len(line); i++ {
		if line[i] == lead && i+1 < len(line) && line[i+1] < 0xa0 {
			i++
			escaped = fmt.Appendf(escaped, `\u%04x`, line[i])
		} else {
			escaped = append(escaped, line[i])
		}
	}
	_, err := c.out.Write(escaped)
	return len(line), err
}
