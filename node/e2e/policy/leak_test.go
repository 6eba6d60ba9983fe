package policy

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

var (
	credentialForms = []string{"Cookie: session=USER", "Cookie: _ga=1; id=USER", "Authorization: Bearer USER", "X-API-Key: USER", "X_Auth_Token: USER"}
	requestExtras   = []string{"X-Any: 1", "X-Any: 1", "X-Any: 1", "Range: bytes=0-", `If-None-Match: "1"`, "Cache-Control: max-age=0", "Accept-Encoding: gzip"}
	contentTypes    = []string{"text/html", "application/json", "image/png"}
	statuses        = []int{200, 200, 200, 200, 301, 302, 404, 500}
	responseExtras  = []string{"", "", "Vary: Accept-Encoding", "Vary: Cookie", "Set-Cookie: seen=1", "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT"}

	// cacheControls say whether the origin lets a response be shared, by what made it personal.
	cacheControls = []struct {
		value           string
		cookie, inField bool
	}{
		{"", false, false}, {"", false, false}, {"no-cache", false, false}, {"private, max-age=5", false, false}, {"no-store", false, false},
		{"max-age=0, must-revalidate", false, false}, {"public", false, false}, {"stale-while-revalidate=5", false, false},
		{"max-age=5", true, false}, {"public, max-age=5", true, true}, {"s-maxage=5", true, true},
	}
)

func pick[T any](random *rand.Rand, choices []T) T { return choices[random.IntN(len(choices))] }

// markingOrigin says in each body whom it is for, and who else may have it. The response is drawn from the request's own seed.
func markingOrigin(customTTLs bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		seed, _ := strconv.ParseUint(r.Header.Get("X-Seed"), 10, 64)
		random := rand.New(rand.NewPCG(seed, 0))
		status, contentType, control := pick(random, statuses), pick(random, contentTypes), pick(random, cacheControls)
		_, cookie, _ := strings.Cut(r.Header.Get("Cookie"), "=user")
		_, inField, _ := strings.Cut(r.Header.Get("Authorization")+r.Header.Get("X-API-Key")+r.Header.Get("X_Auth_Token"), "user")
		static, custom := status == 200 && contentType == "image/png", customTTLs && status == 200 && strings.HasPrefix(r.URL.Path, "/custom")
		audience := "itself"
		switch {
		case strings.Contains(control.value, "private") || control.value == "no-store":
		case cookie+inField == "" && (static || custom || strings.Contains(control.value, "age=5")):
			audience = "everyone"
		case cookie+inField == "":
			audience = "anonymous"
		case cookie != "" && control.cookie, inField != "" && control.inField, custom && static && r.Header.Get("Authorization") == "":
			audience = "everyone"
		}
		respond(w, r, status, "user"+cookie+inField+" "+audience, "Content-Type: "+contentType, "Cache-Control: "+control.value, pick(random, responseExtras))
	}
}

// findLeaks has several users ask for a few URLs at once, and lists the bodies that reached the wrong one.
func findLeaks(t *testing.T, policy string, tiered bool, options rig.Options) []string {
	const users, rounds = 4, 400
	origin := rig.StartOrigin(t, markingOrigin(policy != "rfc9111"))
	origin.Clock = options.Clock
	options.Config = rig.Site(origin.Addr, "ttl: {policy: "+policy+", custom: ['/custom*, 5']}")
	var front *rig.Node
	if tiered {
		front = rig.StartCluster(t, 1, 1, options).Children[0]
	} else {
		front = rig.Start(t, options)
	}
	var hits atomic.Int64
	leaks := make([][]string, users)
	var running sync.WaitGroup
	for u := range users {
		running.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(u)))
			for round := range rounds {
				user, credentials := "user", "Cookie: _ga="+strconv.Itoa(u)
				if random.IntN(3) > 0 {
					user += strconv.Itoa(u)
					credentials = strings.Replace(pick(random, credentialForms), "USER", user, 1)
				}
				target := fmt.Sprint(pick(random, []string{"/page", "/custom"}), round/8)
				r := front.Try(http.MethodGet, target, "", credentials, pick(random, requestExtras), fmt.Sprint("X-Seed: ", random.Uint64()))
				owner, audience, _ := strings.Cut(r.Body, " ")
				if r.Err != nil || owner != user && audience != "everyone" {
					leaks[u] = append(leaks[u], fmt.Sprintf("%s with %q got %q (%v): %s", target, credentials, r.Body, r.Err, r.Header.Get("Cache-Status")))
				}
				if r.Result() == hit {
					hits.Add(1)
				}
				if options.Clock != nil && random.IntN(8) == 0 {
					options.Clock.Advance(2 * time.Second)
				}
			}
		})
	}
	running.Wait()
	if hits.Load() < users*rounds/10 {
		t.Errorf("only %d hits, so little was put to the test", hits.Load())
	}
	return slices.Concat(leaks...)
}

func TestNoBodyReachesAnotherUser(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"managed", "standard", "rfc9111"} {
		for _, tiered := range []bool{false, true} {
			t.Run(fmt.Sprint(policy, " tiered=", tiered), func(t *testing.T) {
				t.Parallel()
				if leaks := findLeaks(t, policy, tiered, rig.Options{Clock: rig.NewClock()}); len(leaks) > 0 {
					t.Errorf("%d leaks, the first: %s", len(leaks), leaks[0])
				}
			})
		}
	}
}

func TestLeaksAreFoundWithoutTheCredentialsRule(t *testing.T) {
	for name, s := range map[string]rig.Sabotage{
		"serving": {File: "tier/message/credentials.go", Old: "(freshness.Guessed() || freshness.TTL == 0) && q.Credentials().Any()", New: "false"},
		"storing": {File: "tier/ttl/decide.go", Old: "reason := x.Reason()", New: "reason := Storable"},
	} {
		t.Run(name, func(t *testing.T) {
			leaks := findLeaks(t, "managed", false, rig.Options{Program: s.Build(t)})
			if len(leaks) == 0 {
				t.Fatal("no leak was found")
			}
			t.Log(len(leaks), "leaks, the first:", leaks[0])
		})
	}
}
