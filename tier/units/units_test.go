package units

import (
	"strings"
	"testing"
	"time"
)

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"90": 90 * time.Second, " 90s ": 90 * time.Second, "0": 0, "0.25": 250 * time.Millisecond, "010": 10 * time.Second,
		"1h30m": 90 * time.Minute, "1.5H": 90 * time.Minute, "250ms": 250 * time.Millisecond, "7d": 7 * Day,
		"5min": 5 * time.Minute, "1 Hour\t30 MINUTES": 90 * time.Minute, "2\u00a0days": 2 * Day,
		"1year 3months 2weeks 4days 7hours 10mins 36secs": (365+90+14+4)*Day + 7*time.Hour + 10*time.Minute + 36*time.Second,
	} {
		if got, err := ParseDuration(text, time.Second); got != want || err != nil {
			t.Errorf("ParseDuration(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
	if got, _ := ParseDuration("7", Day); got != 7*Day {
		t.Errorf("7 bare days = %v", got)
	}
	for _, text := range []string{"", "s", "-5", "1h30", "1 800", "1,800", "5 fortnights", "1.2.3s", "1e3", "5mss", "101years", "9999999999999999999999", "5."} {
		if got, err := ParseDuration(text, time.Second); err == nil || !strings.Contains(err.Error(), "expected a duration") {
			t.Errorf("ParseDuration(%q) = %v, %v", text, got, err)
		}
	}
}

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{
		"102400": 102400, "64k": 64 << 10, "512MiB": 512 << 20, "2GB": 2e9, "1.5 gib": 3 << 29, "10 bytes": 10, "0": 0,
	} {
		if got, err := ParseSize(text, 1); got != want || err != nil {
			t.Errorf("ParseSize(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
	if got, _ := ParseSize("4", MiB); got != 4<<20 {
		t.Errorf("4 bare MiB = %d", got)
	}
	for _, text := range []string{"", "MiB", "-1", "1GiB 2MiB", "102.400", "1,024", "3 parsecs", "9000000TiB"} {
		if got, err := ParseSize(text, 1); err == nil {
			t.Errorf("ParseSize(%q) = %v", text, got)
		}
	}
}

func TestBandwidth(t *testing.T) {
	for _, c := range []struct {
		text, bare string
		want       float64
	}{
		{"1000kbps", "", 125000}, {"2.5 Mbps", "kbps", 312500}, {"800", "", 100000}, {"8", "mbps", 1e6},
		{"512KiB/s", "", 512 << 10}, {"100bytes", "", 100}, {"2", "mib", 2 << 20},
	} {
		var b Bandwidth
		if err := b.UnmarshalText([]byte(c.text)); err != nil || b.BytesPerSecond(c.bare) != c.want {
			t.Errorf("%q in %q = %v, %v; want %v", c.text, c.bare, b.BytesPerSecond(c.bare), err, c.want)
		}
	}
	for _, text := range []string{"", "fast", "1000x", "1kbps/s", "-1"} {
		if new(Bandwidth).UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func FuzzParseDuration(f *testing.F) {
	for _, seed := range []string{"90", "0", "1h30m", "1.5 weeks 3ms", "99years"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := ParseDuration(text, time.Second)
		if err != nil {
			return
		}
		if again, err := ParseDuration(FormatDuration(d), Day); d < 0 || again != d || err != nil {
			t.Errorf("%q is %v, which spelled and read again is %v, %v", text, d, again, err)
		}
	})
}

func FuzzParseSize(f *testing.F) {
	for _, seed := range []string{"0", "64k", "1.5GiB", "2GB", "1023"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		size, err := ParseSize(text, 1)
		if err != nil {
			return
		}
		if again, err := ParseSize(FormatSize(size), MiB); size < 0 || again != size || err != nil {
			t.Errorf("%q is %d, which spelled and read again is %d, %v", text, size, again, err)
		}
	})
}
