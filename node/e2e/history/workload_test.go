package history

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"time"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
	"tiercache/tier/purge"
)

// read makes one request and checks it. Failures are to be expected, but never old content.
func (r *run) read(n *rig.Node, object int, language int) {
	after := r.checker.before(n.Name, object)
	reply := n.Try(http.MethodGet, pathOf(object), "", fmt.Sprint("Accept-Language: ", language))
	if reply.Err != nil || reply.Status != http.StatusOK {
		r.tally("failed reads")
		time.Sleep(5 * time.Millisecond) // or a dead node would get all the requests
		return
	}
	after(reply.Body, reply.Header.Get("Cache-Status"))
	r.reads.Add(1)
	r.tally(reply.Result())
}

// client keeps to one node, so that a paused one holds up only its own clients.
func (r *run) client(n *rig.Node, random *rand.Rand) {
	for !r.done() {
		r.read(n, random.IntN(objects), random.IntN(2))
		time.Sleep(2 * time.Millisecond)
	}
}

// publisher changes objects at the origin, invalidates them through any node, and reads one back at once.
func (r *run) publisher(random *rand.Rand) {
	nodes := r.cluster.Nodes()
	for !r.done() {
		command := pick(random, "purge", "purge", "hardpurge", "expire", "expireafter")
		kind, parameter, named := chooseTarget(random)
		changed := change{}
		if command == "expireafter" {
			// It promises nothing about content, but must not bring back what was purged.
			parameter = "sec=" + pick(random, "1", "3600") + "&" + parameter
		} else {
			for _, object := range named {
				changed[object] = r.site.versions[object].Add(1)
			}
		}
		var reply rig.Reply
		switch via := pick(random, nodes...); {
		case kind == "URL" && command != "expireafter" && random.IntN(3) == 0:
			reply = via.Try(strings.ToUpper(command), pathOf(named[0]), "")
		case random.IntN(2) == 0:
			reply = via.CallAdmin(http.MethodPost, "/command/"+command, parameter)
		default:
			reply = via.TryAdmin("/command/" + command + "?" + parameter)
		}
		var envelope admin.Envelope[purge.Report]
		if reply.Err != nil {
			time.Sleep(5 * time.Millisecond)
			continue
		} else if json.Unmarshal([]byte(reply.Body), &envelope) != nil || envelope.Result == nil {
			r.t.Errorf("%s?%s: %d %s", command, parameter, reply.Status, reply.Body)
			continue
		}
		r.checker.returned(command+"?"+parameter, changed, *envelope.Result)
		r.purges.Add(1)
		r.tally(command, "by "+kind, envelope.Status)
		for _, n := range nodes {
			if random.IntN(2) == 0 && acknowledged(envelope.Result, n.Name) {
				r.read(n, pick(random, named...), random.IntN(2))
			}
		}
		time.Sleep(time.Duration(random.IntN(120)) * time.Millisecond)
	}
}

func acknowledged(report *purge.Report, name string) bool {
	for _, n := range report.Nodes {
		if n.Name == name {
			return n.Acked
		}
	}
	return false
}

func chooseTarget(random *rand.Rand) (kind, parameter string, named []int) {
	first, second := random.IntN(objects), random.IntN(objects)
	every := func(step int) (all []int) {
		for object := first % step; object < objects; object += step {
			all = append(all, object)
		}
		return all
	}
	switch random.IntN(8) {
	case 0:
		return "pattern", fmt.Sprintf("url=%s/dir%d/*", rig.Host, first%directories), every(directories)
	case 1:
		return "tag", "tag=" + tagOf(first), every(tags)
	case 2:
		return "list", "url=" + url.QueryEscape(rig.Host+pathOf(first)+"|"+pathOf(second)), []int{first, second}
	}
	return "URL", "url=" + rig.Host + pathOf(first), []int{first}
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }
