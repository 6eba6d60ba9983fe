//go:build apps

package apps

import (
	"crypto/sha256"
	"fmt"
	"os"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// aptRepository is a flat, unsigned repository of one package, in the directory public.
type aptRepository struct{ workspace }

func debName(version string) string { return "greeting_" + version + "_all.deb" }

// publish replaces the package and the indexes, and returns the package's bytes.
func (r aptRepository) publish(version string, at time.Time) (deb string) {
	r.t.Helper()
	control := "Package: greeting\nVersion: " + version + "\nArchitecture: all\nMaintainer: Alice <alice@example.test>\nDescription: a greeting\n"
	r.write("source/DEBIAN/control", control)
	r.run("dpkg-deb", "--root-owner-group", "--nocheck", "--build", "source", "built.deb")
	deb = r.read("built.deb")
	packages := fmt.Sprintf("%sFilename: %s\nSize: %d\nSHA256: %x\n", control, debName(version), len(deb), sha256.Sum256([]byte(deb)))
	release := fmt.Sprintf("Date: %s\nSHA256:\n %x %d Packages\n", at.UTC().Format(time.RFC1123), sha256.Sum256([]byte(packages)), len(packages))

	must(r.t, os.RemoveAll(r.path("public")))
	for name, content := range map[string]string{debName(version): deb, "Packages": packages, "Release": release} {
		r.write("public/"+name, content)
		must(r.t, os.Chtimes(r.path("public/"+name), at, at))
	}
	return deb
}

// aptMachine is apt with a root directory of its own, so it knows nothing of the system's sources, settings and state.
type aptMachine struct{ workspace }

func newAptMachine(t *testing.T, repositoryURL string) aptMachine {
	m := aptMachine{newWorkspace(t)}
	m.env = append(m.env, "APT_CONFIG="+m.path("apt.conf"))
	m.write("apt.conf", fmt.Sprintf("Dir %q;\nDir::State::status %q;\nAPT::Sandbox::User %q;\nAcquire::Retries 0;\n", m.dir, m.path("status"), currentUser(t)))
	m.write("status", "")
	m.write("etc/apt/sources.list", "deb [trusted=yes] "+repositoryURL+" ./\n")
	for _, dir := range []string{"etc/apt/apt.conf.d", "etc/apt/preferences.d", "var/lib/apt/lists/partial", "var/cache/apt/archives/partial"} {
		must(t, os.MkdirAll(m.path(dir), 0o755))
	}
	return m
}

func (m aptMachine) expectToDownload(version, deb string) {
	m.t.Helper()
	transcript := m.run("apt-get", "update", "--error-on=any") + m.run("apt-get", "download", "greeting")
	if !exists(m.path(debName(version))) || m.read(debName(version)) != deb {
		m.t.Fatalf("apt did not get version %s:\n%s", version, transcript)
	}
}

func TestApt(t *testing.T) {
	onBothRoutes(t, "web", func(t *testing.T, via route) {
		repository := aptRepository{newWorkspace(t)}
		// Files this old are given the longest lifetime that a cache may guess.
		deb := repository.publish("1.0", time.Now().AddDate(0, -1, 0))
		url := via.serve(t, rig.StartNginx(t, repository.path("public"), "default_type application/octet-stream;").Addr).urlByIP()
		veteran := newAptMachine(t, url)
		veteran.expectToDownload("1.0", deb)

		deb = repository.publish("1.0.1", time.Now().AddDate(0, 0, -1))
		veteran.expectToDownload("1.0.1", deb)

		// A new machine sends no conditions.
		deb = repository.publish("2.0", time.Now())
		newAptMachine(t, url).expectToDownload("2.0", deb)
		veteran.expectToDownload("2.0", deb)
	})
}
