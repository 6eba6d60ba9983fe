package front

import (
	"crypto/tls"
	"net"
	"strconv"

	"tiercache/node/front/h3"
)

// altSvcLine has clients remember HTTP/3 for a day, which is how long they keep trying once it is turned off.
func altSvcLine(port int) string {
	return `Alt-Svc: h3=":` + strconv.Itoa(port) + `"; ma=86400` + "\r\n"
}

// ServeHTTP3 serves a UDP socket in the background. The caller closes it, after Shutdown.
func (s *Server) ServeHTTP3(socket *net.UDPConn, secure *tls.Config) error {
	p, err := h3.Listen(socket, secure, h3.Options{
		MaxHead: maxHead, HeadTimeout: s.env.HeadTimeout, StallTimeout: s.env.StallTimeout,
		Extra: altSvcLine(socket.LocalAddr().(*net.UDPAddr).Port),
		Serve: s.serveStream, Panicked: s.logPanic, HasRoom: s.hasRoom, Open: s.open, Draining: s.draining.Load,
	})
	if err != nil {
		return err
	}
	if !p.HasLargeBuffers() {
		s.env.Log.Warn().Stringer("address", socket.LocalAddr()).Int("wanted", h3.BufferSize).
			Msg("HTTP/3 has small socket buffers, and may lose packets under load; raise net.core.rmem_max and net.core.wmem_max")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.quicPorts = append(s.quicPorts, p)
	s.accepting.Go(p.Accept)
	return nil
}

func (s *Server) eachQUICPort(visit func(*h3.Port)) {
	s.mu.Lock()
	ports := s.quicPorts
	s.mu.Unlock()
	for _, p := range ports {
		visit(p)
	}
}
