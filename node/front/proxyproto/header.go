// Package proxyproto parses the header by which a load balancer names its client: HAProxy's PROXY protocol, versions 1 and 2.
package proxyproto

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"strconv"
	"strings"
)

// MaxNeeded is the most bytes that Parse needs to see: the longest line of version 1.
const MaxNeeded = 107

const (
	textSignature   = "PROXY "
	binarySignature = "\r\n\r\n\x00\r\nQUIT\n"
	binaryFixedSize = 16

	commandLocal = 0x20
	commandProxy = 0x21

	familyIPv4 = 1
	familyIPv6 = 2
	familyUnix = 3

	transportDatagram = 2
)

// What Parse fails with.
var (
	ErrIncomplete = errors.New("the PROXY header is incomplete")
	ErrMissing    = errors.New("it does not begin with a PROXY header")
	ErrMalformed  = errors.New("its PROXY header is malformed")
)

// Header has no addresses when the proxy speaks for itself, as in a health check, or has none to give.
type Header struct {
	Source, Destination netip.AddrPort
	Size                int // it may be more than Parse has seen, since extensions are skipped
}

// Parse reads a header from the first bytes of a connection.
func Parse(start []byte) (Header, error) {
	switch text := string(start); {
	case strings.HasPrefix(text, textSignature):
		return parseText(text[:min(len(text), MaxNeeded)])
	case strings.HasPrefix(text, binarySignature):
		return parseBinary(start)
	case strings.HasPrefix(textSignature, text), strings.HasPrefix(binarySignature, text):
		return Header{}, ErrIncomplete
	}
	return Header{}, ErrMissing
}

func parseText(text string) (Header, error) {
	line, _, ended := strings.Cut(text, "\n")
	if !ended && len(text) < MaxNeeded {
		return Header{}, ErrIncomplete
	}
	h := Header{Size: len(line) + 1}
	line, hasCR := strings.CutSuffix(line, "\r")
	words := strings.Split(line, " ")
	switch {
	case !ended || !hasCR:
		return Header{}, ErrMalformed
	case words[1] == "UNKNOWN":
		return h, nil
	case len(words) != 6 || words[1] != "TCP4" && words[1] != "TCP6":
		return Header{}, ErrMalformed
	}
	isIPv4 := words[1] == "TCP4"
	h.Source, h.Destination = parseEndpoint(words[2], words[4], isIPv4), parseEndpoint(words[3], words[5], isIPv4)
	if !h.Source.IsValid() || !h.Destination.IsValid() {
		return Header{}, ErrMalformed
	}
	return h, nil
}

func parseEndpoint(host, port string, isIPv4 bool) netip.AddrPort {
	addr, badHost := netip.ParseAddr(host)
	number, badPort := strconv.ParseUint(port, 10, 16)
	if badHost != nil || badPort != nil || addr.Is4() != isIPv4 || addr.Zone() != "" || len(port) > 1 && port[0] == '0' {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(addr, uint16(number))
}

func parseBinary(b []byte) (Header, error) {
	if len(b) < binaryFixedSize {
		return Header{}, ErrIncomplete
	}
	command, family, transport := b[12], b[13]>>4, b[13]&0xf
	h := Header{Size: binaryFixedSize + int(binary.BigEndian.Uint16(b[14:]))}
	var width int
	switch {
	case command == commandLocal:
		return h, nil
	case command != commandProxy || family > familyUnix || transport > transportDatagram:
		return Header{}, ErrMalformed
	case family == familyIPv4:
		width = 4
	case family == familyIPv6:
		width = 16
	default:
		return h, nil
	}
	switch needed := binaryFixedSize + 2*width + 4; {
	case h.Size < needed:
		return Header{}, ErrMalformed
	case len(b) < needed:
		return Header{}, ErrIncomplete
	}
	addresses, ports := b[binaryFixedSize:], b[binaryFixedSize+2*width:]
	source, _ := netip.AddrFromSlice(addresses[:width])
	destination, _ := netip.AddrFromSlice(addresses[width : 2*width])
	h.Source = netip.AddrPortFrom(source, binary.BigEndian.Uint16(ports))
	h.Destination = netip.AddrPortFrom(destination, binary.BigEndian.Uint16(ports[2:]))
	return h, nil
}
