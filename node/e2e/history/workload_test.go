package history

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
	"tiercache/tier/purge"
)

// read makes one request and checks it. Failures are to be expected, and give no result, but never old or foreign content.
func (r *run) read(n *rig.Node, a address, language int) (result string) {
	after := r.checker.before(n.Name, a)
	reply := get(n, a, language)
	if reply.Err != nil || reply.Status != http.StatusOK {
		r.tally("failed reads")
		time.Sleep(5 * time.Millisecond) // or a dead node would get all the requests
		return ""
	}
	after(reply.Body, reply.Header.Get("Cache-Status"))
	r.reads.Add(1)
	r.tally(reply.Result())
	return reply.Result()
}

func get(n *rig.Node, a address, language int) rig.Reply {
	return n.Try(http.MethodGet, a.target(), "", "Host: "+a.host, fmt.Sprint("Accept-Language: ", language))
}

// mustRead is read for a fault that aims at an address, and would pass for nothing if the request failed.
func (r *run) mustRead(n *rig.Node, a address) (result string) {
	rig.Eventually(r.t, fmt.Sprint(n.Name, " serves ", a), func() bool {
		result = r.read(n, a, 0)
		return result != ""
	})
	return result
}

// stock reads until a node has an entry for an address.
func (r *run) stock(n *rig.Node, a address) {
	rig.Eventually(r.t, fmt.Sprint(n.Name, " stores ", a), func() bool { return r.read(n, a, 0) == hit })
}

// client keeps to one node, so that a paused one holds up only its own clients.
func (r *run) client(n *rig.Node, random *rand.Rand, done func() bool) {
	for !done() {
		r.read(n, chooseAddress(random, random.IntN(neverPurged)), random.IntN(2))
		time.Sleep(2 * time.Millisecond)
	}
}

// target is what a call names.
type target struct {
	kind, parameter string
	named           []address
}

// urlTarget names one address or a list.
func urlTarget(addresses ...address) target {
	var urls []string
	var named []address
	for _, a := range addresses {
		urls = append(urls, a.String())
		named = append(named, addressesWhere(func(b address) bool {
			return b.object == a.object && b.spelling == a.spelling && alwaysAliases(a.host, b.host)
		})...)
	}
	if len(urls) > 1 {
		return target{"list", "url=" + url.QueryEscape(strings.Join(urls, "|")), named}
	}
	return target{"URL", "url=" + urls[0], named}
}

func chooseTarget(random *rand.Rand) target {
	a := chooseAddress(random, random.IntN(busyObjects))
	tag := tagOf(a.object)
	switch random.IntN(16) {
	case 0, 1:
		return target{"pattern", "url=" + a.host + a.directory() + "*", addressesWhere(func(b address) bool {
			return b.isUnder(a.directory()) && alwaysAliases(a.host, b.host)
		})}
	case 2:
		return target{"tag", "tag=" + tag, addressesWhere(func(b address) bool { return tagOf(b.object) == tag })}
	case 3:
		return target{"vhost and tag", "vhost=" + a.host + "&tag=" + tag, addressesWhere(func(b address) bool {
			return tagOf(b.object) == tag && alwaysAliases(a.host, b.host)
		})}
	case 4, 5:
		return urlTarget(a, chooseAddress(random, random.IntN(busyObjects)))
	}
	return urlTarget(a)
}

// publisher invalidates busy objects through any node, and reads one back at once.
func (r *run) publisher(random *rand.Rand) {
	for !r.done() {
		named := chooseTarget(random)
		report, _ := r.publish(random, pick(random, r.nodes...), pick(random, "purge", "purge", "hardpurge", "expire", "expireafter"), named)
		if len(report.Nodes) == 0 {
			time.Sleep(5 * time.Millisecond)
			continue
		}
		for _, n := range r.nodes {
			if random.IntN(2) == 0 && acknowledged(report, n.Name) {
				r.read(n, pick(random, named.named...), random.IntN(2))
			}
		}
		time.Sleep(time.Duration(random.IntN(120)) * time.Millisecond)
	}
}

// publish changes objects at the origins and invalidates them. The report is empty if the node gave none.
func (r *run) publish(random *rand.Rand, via *rig.Node, command string, t target) (report purge.Report, bindsAll bool) {
	var changed change
	if command == "expireafter" {
		// It promises nothing about content, but must not bring back what was purged.
		t.parameter = "sec=" + pick(random, "1", "3600") + "&" + t.parameter
	} else {
		changed = r.changeAtOrigins(t.named)
	}
	var reply rig.Reply
	switch {
	case t.kind == "URL" && command != "expireafter" && random.IntN(3) == 0:
		a := pick(random, t.named...)
		reply = via.Try(strings.ToUpper(command), a.target(), "", "Host: "+a.host)
	case random.IntN(2) == 0:
		reply = via.CallAdmin(http.MethodPost, "/command/"+command, t.parameter)
	default:
		reply = via.TryAdmin("/command/" + command + "?" + t.parameter)
	}
	if reply.Err != nil {
		return purge.Report{}, false
	}
	var envelope admin.Envelope[purge.Report]
	err := json.Unmarshal([]byte(reply.Body), &envelope)
	if err != nil || envelope.Result == nil {
		r.t.Errorf("%s?%s: %d %s", command, t.parameter, reply.Status, reply.Body)
		return purge.Report{}, false
	}
	bindsAll = r.checker.returned(fmt.Sprintf("%s?%s through %s", command, t.parameter, via.Name), changed, *envelope.Result)
	r.purges.Add(1)
	r.tally(command, "by "+t.kind, envelope.Status)
	return *envelope.Result, bindsAll
}

// publishToAll repeats a purge until every node is bound by it.
func (r *run) publishToAll(random *rand.Rand, via *rig.Node, t target) {
	rig.Eventually(r.t, "every running node acknowledges a call through "+via.Name, func() bool {
		_, bindsAll := r.publish(random, via, "purge", t)
		return bindsAll
	})
}

func (r *run) changeAtOrigins(named []address) change {
	changed, versions := change{}, map[int]int64{}
	for _, a := range named {
		if versions[a.object] == 0 {
			versions[a.object] = r.origins.versions[a.object].Add(1)
		}
		changed[a] = versions[a.object]
	}
	return changed
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

// pickSome returns a number of different nodes, in any order.
func pickSome(random *rand.Rand, count int, from []*rig.Node) []*rig.Node {
	shuffled := slices.Clone(from)
	random.Shuffle(len(shuffled), func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
	return shuffled[:count]
}

func without(nodes []*rig.Node, left ...*rig.Node) []*rig.Node {
	return slices.DeleteFunc(slices.Clone(nodes), func(n *rig.Node) bool { return slices.Contains(left, n) })
}
