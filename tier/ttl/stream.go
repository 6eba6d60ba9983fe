package ttl

import (
	"strings"

	"tiercache/tier/header"
)

const eventStream = "text/event-stream"

// IsStream reports whether a response that has no lifetime is one to relay live, however long it is silent.
func IsStream(response header.List) bool {
	return isEndless(response) || strings.EqualFold(response.Get("X-Accel-Buffering"), "no")
}

// isEndless goes by the type, which no lifetime overrides.
func isEndless(response header.List) bool {
	contentType := strings.ToLower(response.Get("Content-Type"))
	return strings.HasPrefix(contentType, eventStream) || strings.HasPrefix(contentType, "multipart/x-mixed-replace")
}

// AsksForStream reports whether a request is an EventSource's, whose head may come only with the first event.
func AsksForStream(request header.List) bool {
	return strings.EqualFold(request.Get("Accept"), eventStream)
}
