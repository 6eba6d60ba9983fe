package gossip

import (
	"maps"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/rs/zerolog"
)

const (
	secretAdvice = "check cluster.secret and cluster.other_secrets on both"

	throttlePeriod = time.Minute
	throttleTopics = 128
)

// throttle lets each topic be logged once in a while, and only so many topics.
type throttle struct {
	mu   sync.Mutex
	last map[string]time.Time
}

func newThrottle() *throttle { return &throttle{last: map[string]time.Time{}} }

func (t *throttle) allow(topic string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.last, func(_ string, at time.Time) bool { return time.Since(at) >= throttlePeriod })
	if _, said := t.last[topic]; said || len(t.last) >= throttleTopics {
		return false
	}
	t.last[topic] = time.Now()
	return true
}

// wrongSecret recognises memberlist's failure to decrypt, which has no error value.
func wrongSecret(message string) bool {
	return strings.Contains(strings.ToLower(message), "no installed keys could decrypt")
}

// logAdapter gives memberlist's lines a level and keeps them from repeating.
type logAdapter struct {
	log      zerolog.Logger
	throttle *throttle
}

// routine are memberlist's warnings that any restart or failure brings with it.
var routine = []string{"Got ping for unexpected node", "Refuting a", "Failed fallback TCP ping", "Push/Pull with", "use of closed network"}

func (a logAdapter) Write(line []byte) (int, error) {
	level, text, _ := strings.Cut(strings.TrimSpace(string(line)), " ")
	text = strings.TrimPrefix(text, "memberlist: ")
	serious := level != "[DEBUG]" && level != "[INFO]"
	for _, phrase := range routine {
		serious = serious && !strings.Contains(text, phrase)
	}
	switch {
	case level == "[DEBUG]":
		a.log.Trace().Str("detail", text).Msg("gossip")
	case !serious:
		a.log.Debug().Str("detail", text).Msg("gossip")
	case wrongSecret(text):
		_, from, _ := strings.Cut(text, "from=")
		host := from[:max(strings.LastIndexByte(from, ':'), 0)]
		if a.throttle.allow("secret " + host) {
			a.log.Warn().Str("from", host).Msg("refusing gossip: the sender has a different cluster secret; " + secretAdvice)
		}
	case a.throttle.allow(topicOf(text)):
		a.log.Warn().Str("detail", text).Msg("gossip")
	}
	return len(line), nil
}

// topicOf is the start of a line, up to where names and numbers begin.
func topicOf(text string) string {
	end := strings.IndexFunc(text, func(r rune) bool { return r != ' ' && !unicode.IsLetter(r) })
	if end < 0 {
		return text
	}
	return text[:end]
}

func logChanges(log zerolog.Logger, old, next *View) {
	for _, m := range next.Members {
		was, known := old.Member(m.Name)
		event := func(level zerolog.Level) *zerolog.Event {
			return log.WithLevel(level).Str("member", m.Name).Str("role", m.Role).Str("address", m.Address)
		}
		switch {
		case known && was.State == m.State && was.Instance == m.Instance:
		case m.State == Failed:
			event(zerolog.WarnLevel).Msg("member failed")
		case m.State == Left:
			event(zerolog.InfoLevel).Msg("member left")
		case m.Incompatible:
			event(zerolog.ErrorLevel).Int("protocol", m.Protocol).Int("own_protocol", Protocol).Msg("member speaks no protocol version that this node does")
		default:
			event(zerolog.InfoLevel).Msg("member joined")
		}
		if m.Standby && m.Slot != was.Slot && m.Slot != "" {
			event(zerolog.InfoLevel).Str("seat", m.Slot).Msg("standby took a ring slot")
		} else if m.Standby && m.Slot != was.Slot {
			event(zerolog.InfoLevel).Str("seat", was.Slot).Msg("standby gave up its ring slot")
		}
	}
	if next.SettingsDiffer && !old.SettingsDiffer {
		log.Warn().Msg("the members' vhost or key settings differ; `tiercache status` shows whose")
	}
}
