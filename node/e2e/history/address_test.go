package history

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"tiercache/node/e2e/rig"
)

// Publishers keep changing the busy objects. Only faults change the quiet ones,
// so that no other purge takes an entry that a fault has wrongly left or revived.
const (
	busyObjects = 48
	directories = 8
	tags        = 7
)

// The quiet objects.
const (
	purgedThroughChanged = busyObjects + iota
	purgedThroughAny
	purgedAfterBacklog
	neverPurged // nor read by clients, who would fetch it again if it were lost
	objects
)

const (
	shopHost  = rig.Host
	wwwHost   = "www." + rig.Host
	imageHost = "img.test"
	blogHost  = "blog.test"
	strayHost = "stray.test" // no vhost names it
)

var hosts = []string{shopHost, wwwHost, imageHost, blogHost, strayHost}

// spelling is a way to ask for an object. Key settings tell them apart, or do not.
type spelling int

const (
	plain spelling = iota
	capitalized
	sized
	sizedAndReferred
	spellings
)

// address is a URL as a client or the caller of a purge gives it.
type address struct {
	host     string
	object   int
	spelling spelling
}

func (a address) String() string { return a.host + a.target() }

func (a address) directory() string {
	name := "dir"
	if a.spelling == capitalized {
		name = "Dir"
	}
	if a.object >= busyObjects {
		return "/" + name + "/"
	}
	return fmt.Sprintf("/%s%d/", name, a.object%directories)
}

func (a address) target() string {
	query := [spellings]string{sized: "?size=2", sizedAndReferred: "?size=2&ref=mail"}[a.spelling]
	return fmt.Sprint(a.directory(), a.object, query)
}

func (a address) isUnder(directory string) bool { return strings.HasPrefix(a.target(), directory) }

func tagOf(object int) string {
	if object >= busyObjects {
		return "quiet"
	}
	return fmt.Sprintf("tag%d", object%tags)
}

func addressesWhere(holds func(address) bool) (found []address) {
	for _, host := range hosts {
		for object := range objects {
			for s := range spellings {
				if a := (address{host, object, s}); holds(a) {
					found = append(found, a)
				}
			}
		}
	}
	return found
}

// chooseAddress favours one address of an object, so that reads and purges often meet.
func chooseAddress(random *rand.Rand, object int) address {
	if random.IntN(3) > 0 {
		return address{pick(random, shopHost, shopHost, wwwHost), object, plain}
	}
	return address{pick(random, hosts...), object, spelling(random.IntN(int(spellings)))}
}
