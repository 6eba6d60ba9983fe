package snmp

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gosnmp/gosnmp"
)

var root = OID{1, 3, 6, 1, 4, 1, 40001}

func testAgent() Agent {
	many := make([]uint32, 500)
	for i := range many {
		many[i] = uint32(i + 1)
	}
	tree := Tree{
		Scalar(root.Sub(1, 1), Text("one")),
		Column(root.Sub(1, 2), nil, nil),
		Column(root.Sub(1, 3), []uint32{2, 300}, func(i int) Value { return Integer(-5 + i) }),
		Column(root.Sub(1, 4), []uint32{1}, func(int) Value { return Integer(44) }).Unlisted(),
		Column(root.Sub(1, 5), []uint32{1, 2}, func(int) Value { return Counter(1 << 40) }),
		Scalar(root.Sub(1, 6), Integer(6)),
		Column(root.Sub(2, 1), many, func(int) Value { return Text(strings.Repeat("x", 200)) }),
	}
	return Agent{
		Allows:  func(sender netip.Addr) bool { return sender != netip.MustParseAddr("127.0.0.2") },
		Accepts: func(community string) bool { return community == "good" },
		Tree:    func() Tree { return tree },
	}
}

func manager(t *testing.T, version gosnmp.SnmpVersion, from string) *gosnmp.GoSNMP {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	go testAgent().Serve(conn)
	m := &gosnmp.GoSNMP{
		Target: "127.0.0.1", Port: uint16(conn.LocalAddr().(*net.UDPAddr).Port), LocalAddr: from + ":0",
		Version: version, Community: "good", Timeout: 10 * time.Second, MaxOids: 255, MaxRepetitions: 1000,
	}
	must(t, m.Connect())
	t.Cleanup(func() { m.Conn.Close() })
	return m
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func describe(variables []gosnmp.SnmpPDU) string {
	var parts []string
	for _, v := range variables {
		value := fmt.Sprint(v.Value)
		if text, ok := v.Value.([]byte); ok {
			value = string(text)
		} else if v.Value == nil {
			value = v.Type.String()
		}
		parts = append(parts, strings.TrimPrefix(v.Name, root.String()+".")+"="+value)
	}
	return strings.Join(parts, " ")
}

func names(suffixes ...string) []string {
	for i := range suffixes {
		suffixes[i] = root.String() + "." + suffixes[i]
	}
	return suffixes
}

func TestWalks(t *testing.T) {
	const withCounters = "1.1=one 1.3.2=-5 1.3.300=-4 1.5.1=1099511627776 1.5.2=1099511627776 1.6=6"
	v1, v2 := manager(t, gosnmp.Version1, "127.0.0.1"), manager(t, gosnmp.Version2c, "127.0.0.1")
	for name, c := range map[string]struct {
		walk func(string) ([]gosnmp.SnmpPDU, error)
		want string
	}{"v1": {v1.WalkAll, "1.1=one 1.3.2=-5 1.3.300=-4 1.6=6"}, "v2c": {v2.WalkAll, withCounters}, "bulk": {v2.BulkWalkAll, withCounters}} {
		all, err := c.walk(root.String())
		must(t, err)
		if len(all) < 500 || describe(all[:len(all)-500]) != c.want {
			t.Errorf("%s: %d variables, beginning %.200s", name, len(all), describe(all))
		}
	}
}

func TestRequests(t *testing.T) {
	v1, v2 := manager(t, gosnmp.Version1, "127.0.0.1"), manager(t, gosnmp.Version2c, "127.0.0.1")
	expect := func(want string) func(*gosnmp.SnmpPacket, error) {
		return func(reply *gosnmp.SnmpPacket, err error) {
			t.Helper()
			must(t, err)
			if got := fmt.Sprintf("%v@%d %s", reply.Error, reply.ErrorIndex, describe(reply.Variables)); got != want {
				t.Errorf("got  %s\nwant %s", got, want)
			}
		}
	}
	expect("NoError@0 1.1=one 1.1.0=one 1.4.1=44 1.3.3=NoSuchInstance 9=NoSuchObject")(v2.Get(names("1.1", "1.1.0", "1.4.1", "1.3.3", "9")))
	expect("NoSuchName@2 1.1=Null 1.5.1=Null")(v1.Get(names("1.1", "1.5.1")))
	expect("NoError@0 1.3.2=-5 1.3.300=-4 1.3.300=-4 3=EndOfMibView")(v2.GetNext(names("1.1.0", "1.3.2.9", "1.3.7", "3")))
	expect("NoSuchName@1 3=Null")(v1.GetNext(names("3")))
	expect("NoError@0 1.1=one 1.3.2=-5 3=EndOfMibView 1.3.300=-4 3=EndOfMibView")(v2.GetBulk(names("1", "1.2", "3"), 1, 2))
	expect("NoError@0 1.1=one")(v2.GetBulk(names("1"), 9, 2))
	expect("TooBig@0 ")(v2.Get(slices.Repeat(names("2.1.1"), 60)))
	expect("TooBig@0 ")(v2.Get(slices.Repeat(names("1.6"), maxVariables+1)))
	change := []gosnmp.SnmpPDU{{Name: names("1.6")[0], Type: gosnmp.Integer, Value: 7}}
	expect("NotWritable@1 1.6=Null")(v2.Set(change))
	expect("NoSuchName@1 1.6=Null")(v1.Set(change))
}

func TestStrangersGetNoReply(t *testing.T) {
	outside, wrong := manager(t, gosnmp.Version2c, "127.0.0.2"), manager(t, gosnmp.Version2c, "127.0.0.1")
	wrong.Community = "public"
	for _, m := range []*gosnmp.GoSNMP{outside, wrong} {
		m.Timeout = 200 * time.Millisecond
		if reply, err := m.Get(names("1.1")); err == nil {
			t.Errorf("%s with community %s got %s", m.LocalAddr, m.Community, describe(reply.Variables))
		}
	}
}

func TestDamagedMessagesGetAResponseOrSilence(t *testing.T) {
	agent, random := testAgent(), rand.New(rand.NewPCG(1, 2))
	request := gosnmp.SnmpPacket{
		Version: gosnmp.Version2c, Community: "good", PDUType: gosnmp.GetBulkRequest, RequestID: 77, MaxRepetitions: 3,
		Variables: []gosnmp.SnmpPDU{{Name: root.String(), Type: gosnmp.Null}},
	}
	sound, err := request.MarshalMsg()
	must(t, err)
	answered := 0
	for range 5000 {
		message := slices.Clone(sound)
		for range 1 + random.IntN(3) {
			message[random.IntN(len(message))] = byte(random.Uint32())
		}
		if random.IntN(5) == 0 {
			message = message[:random.IntN(len(message))]
		}
		if reply := agent.respond(message); reply != nil {
			answered++
			if decoded, _, ok := decode(reply); !ok || decoded.PDUType != gosnmp.GetResponse || len(reply) > maxMessage {
				t.Fatalf("% x got % x", message, reply)
			}
		}
	}
	if answered == 0 {
		t.Error("no message was answered")
	}
}
