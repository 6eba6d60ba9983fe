package sites

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

const filmSize = 3<<20 + 17

// startBucket has a film, and an object under any other key that holds the key.
func startBucket(t *testing.T) *rig.Origin {
	return rig.StartOrigin(t, rig.RequireSignature(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Amz-Meta-Owner", "accounts")
		key := strings.TrimPrefix(r.URL.Path, "/bucket/")
		if key == "absent" {
			w.WriteHeader(http.StatusForbidden)
			_, _ = fmt.Fprint(w, "<Error><Code>AccessDenied</Code><Resource>/bucket/absent</Resource></Error>")
			return
		}
		w.Header().Set("ETag", `"1"`)
		if key == "film" {
			http.ServeContent(w, r, "a.mp4", time.Time{}, rig.Content("film", filmSize))
			return
		}
		http.ServeContent(w, r, "a.txt", time.Time{}, strings.NewReader(key))
	})))
}

func fromBucket(bucket *rig.Origin, settings string) string {
	return "origin: {addresses: ['http://" + bucket.Addr + "/bucket'], " + settings + "}"
}

func TestOddKeysAreSignedAsS3ChecksThem(t *testing.T) {
	t.Parallel()
	child, _ := startTiers(t, vhost(fromBucket(startBucket(t), "s3: "+rig.BucketSettings)))
	for _, key := range []string{"plain.txt", "a b", "a+b", "100%", "%41", "!*'()", "한글 파일.txt", "a=b&c;d,e:f@g$h", "a?b#c", "a//b", "~[]{}"} {
		child.Expect((&url.URL{Path: "/" + key}).EscapedPath(), "TCP_MISS", key)
	}
	child.Expect("/raw!*'()+", "TCP_MISS", "raw!*'()+")
}

func TestABucketOpensObjectsAndNothingElse(t *testing.T) {
	t.Parallel()
	bucket := startBucket(t)
	child, _ := startTiers(t, vhost(fromBucket(bucket, "s3: "+rig.BucketSettings)))
	for _, listing := range []string{"/", "/?list-type=2", "/dir/", "/dir%2F", "/a/..", "/../other/a", "/%2e%2e/other/a"} {
		expectStatus(t, listing, child.Get(listing), http.StatusNotFound)
	}
	for _, method := range []string{http.MethodPut, http.MethodPost, http.MethodDelete} {
		expectStatus(t, method, child.Try(method, "/a", "x"), http.StatusMethodNotAllowed)
	}
	if bucket.Total() != 0 {
		t.Fatalf("the bucket was asked for %s", bucket.Last().RequestURI)
	}

	found := child.Get("/a?acl", "X-Amz-Expected-Bucket-Owner: 1", "Authorization: Basic eDp5", "Cookie: session=1")
	if asked := bucket.Last(); found.Body != "a" || asked.RequestURI != "/bucket/a" || asked.Header.Get("X-Amz-Expected-Bucket-Owner")+asked.Header.Get("Cookie") != "" {
		t.Errorf("got %q by %s %v", found.Body, asked.RequestURI, asked.Header)
	}
	child.Expect("/a?acl", "TCP_HIT", "a")
	absent := child.Get("/absent")
	expectStatus(t, "an absent object", absent, http.StatusNotFound)
	if all := fmt.Sprint(found.Header, absent.Header, absent.Body); strings.Contains(all, "X-Amz") || strings.Contains(all, "bucket") {
		t.Errorf("clients see %s", all)
	}
}

func TestABucketsObjectIsFetchedInParts(t *testing.T) {
	t.Parallel()
	bucket := startBucket(t)
	child, _ := startTiers(t, vhost(fromBucket(bucket, "part_size: 1MB, s3: "+rig.BucketSettings)))
	film := rig.Text("film", filmSize)
	expectBody(t, child.Get("/film", "Range: bytes=2500000-2500099"), film[2500000:2500100])
	expectBody(t, child.Get("/film"), film)
	for _, r := range bucket.Requests() {
		if r.Header.Get("Range") == "" {
			t.Error("the whole object was asked for")
		}
	}
}

func TestAWrongKeyIsAFailureAndAReloadMendsIt(t *testing.T) {
	t.Parallel()
	bucket := startBucket(t)
	withKey := func(secret string) string {
		return vhost(fromBucket(bucket, "s3: {secret_key_file: "+writeFile(t, "key", secret+"\n")+"}"))
	}
	n := rig.Start(t, rig.Options{Config: withKey("a-wrong-secret"), Env: []string{"AWS_REGION=" + rig.BucketRegion, "AWS_ACCESS_KEY_ID=" + rig.BucketAccessKey}})
	refused := n.Get("/a")
	expectStatus(t, "with the wrong key", refused, http.StatusBadGateway)
	n.AwaitLog("SignatureDoesNotMatch")

	reload(t, withKey(rig.BucketSecretKey), n)
	n.Expect("/b", "TCP_MISS", "b")
	shown := refused.Body + n.Log() + n.Admin("/monitoring/origin").Body
	for _, secret := range []string{"a-wrong-secret", rig.BucketSecretKey, rig.BucketAccessKey} {
		if strings.Contains(shown, secret) {
			t.Errorf("%s is shown", secret)
		}
	}
}

func TestAProbeOfABucketIsSigned(t *testing.T) {
	t.Parallel()
	probed := make(chan string, 1)
	bucket := rig.StartOrigin(t, rig.RequireSignature(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		select {
		case probed <- r.RequestURI:
		default:
		}
	})))
	rig.Start(t, rig.Options{Inside: true, Config: vhost(fromBucket(bucket, "health_checks: [{uri: /alive.txt, cycle: 1}], s3: "+rig.BucketSettings))})
	rig.Eventually(t, "a signed probe comes", func() bool { return len(probed) > 0 })
	if target := <-probed; target != "/bucket/alive.txt" {
		t.Errorf("the probe was for %s", target)
	}
}
