package descriptors

import (
	"os"
	"regexp"
	"strconv"
	"testing"
)

func TestBudgetFitsEveryLimitFromTheLeast(t *testing.T) {
	for _, d := range []Demand{
		{Disks: 136, Listeners: 1, Clients: 50000},
		{Disks: 136, Listeners: 1, Clients: 2, Clustered: true},
		{Disks: 16448, Listeners: 2, Clients: 50000, Clustered: true, Parent: true},
	} {
		for limit := d.Least(); limit < 2*d.Full(); limit += 97 {
			b := d.Within(limit)
			if ownFiles+d.Disks+d.Listeners+b.Peers+b.Admin+b.Shared > limit {
				t.Fatalf("%+v: %+v exceeds %d", d, b, limit)
			}
			if b.Clients < min(d.Clients, leastClients) || b.Clients > d.Clients || !b.AdmitsClient(b.Clients-1, 0) || d.Clustered != (b.Peers > 0) {
				t.Fatalf("%+v under %d: %+v", d, limit, b)
			}
		}
		if b := d.Within(d.Full()); b.Short || b.Clients != d.Clients || !d.Within(d.Full()-1).Short {
			t.Errorf("%+v under the limit that it asks for: %+v", d, b)
		}
	}
}

func TestPackagedUnitAllowsTheLargestNode(t *testing.T) {
	unit, err := os.ReadFile("../../deploy/tiercache.service")
	found := regexp.MustCompile(`(?m)^LimitNOFILE=(\d+)$`).FindSubmatch(unit)
	if found == nil {
		t.Fatal("no LimitNOFILE:", err)
	}
	limit, _ := strconv.Atoi(string(found[1]))
	if d := (Demand{Disks: 8 * 4104, Listeners: 4, Clients: 50000, Clustered: true, Parent: true}); d.Full() > limit {
		t.Errorf("a parent with 8 disks needs %d, and the unit gives %d", d.Full(), limit)
	}
}

func TestIdleClientsMayHaveMostOfALowLimit(t *testing.T) {
	alone := Demand{Disks: 136, Listeners: 1, Clients: 50000}
	parent := alone
	parent.Clustered, parent.Parent = true, true
	if a, p := alone.Within(20_000), parent.Within(20_000); a.Clients < 16_000 || p.Clients < 10_000 {
		t.Errorf("a node on its own takes %d clients, and a parent %d", a.Clients, p.Clients)
	}
}
