//go:build apps

package apps

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

// startTwoChildren lets the application purge without the token, as an operator would.
func startTwoChildren(t *testing.T, origin, preset string) []*rig.Node {
	config := fmt.Sprintf("admin: {token: sesame, purge_allow: [127.0.0.0/8]}\nvhosts: [{name: %s, preset: %s, origin: {addresses: [%s]}}]\n", rig.Host, preset, origin)
	return rig.StartCluster(t, 1, 2, rig.Options{Config: config, Token: "sesame"}).Children
}

func expectOnEach(t *testing.T, children []*rig.Node, path, text string, hit bool) {
	t.Helper()
	for _, child := range children {
		if r := child.Get(path); !strings.Contains(r.Body, text) || hit && r.Result() != "TCP_HIT" {
			t.Fatalf("%s %s: got %d (%s), want %q:\n%.500s", child.Name, path, r.Status, r.Header.Get("Cache-Status"), text, r.Body)
		}
	}
}

func TestAWordPressEditShowsOnBothChildrenAtOnce(t *testing.T) {
	t.Parallel()
	root := copyWordPress(t)
	plugin, err := os.ReadFile("testdata/purging/purge.php")
	must(t, err)
	root.write("wp-content/mu-plugins/purge.php", string(plugin))
	origin, _ := startPHP(t, root.dir)
	children := startTwoChildren(t, origin.Addr, "wordpress")
	root.write("run.json", fmt.Sprintf(`{"url": "http://%s", "socket": %q, "cache": %q}`, rig.Host, startMariaDB(t, "wordpress"), children[0].Addr))
	root.run("php", "install.php")

	showing := []string{"/spring/", "/", "/category/uncategorized/"}
	for _, hit := range []bool{false, true} {
		for _, path := range append(showing, "/summer/") {
			expectOnEach(t, children, path, "All about S", hit)
		}
	}
	root.run("php", "-r", `require "wp-load.php"; wp_update_post(["ID" => url_to_postid("/spring/"), "post_content" => "Blossoms"]);`)
	for _, path := range showing {
		expectOnEach(t, children, path, "Blossoms", false)
	}
	expectOnEach(t, children, "/summer/", "All about Summer", true)
}

const wikiSettings = `
$wgUsePathInfo = false; // or the command line and the web server disagree about a page's URL
$wgUseCdn = true;
$wgCdnServers = [%q];
$wgCacheEpoch = "20200101000000";
$wgInvalidateCacheOnLocalSettingsChange = false;
$wgJobRunRate = 0;
$wgPingback = false;
`

func TestAMediaWikiEditShowsOnBothChildrenAtOnce(t *testing.T) {
	t.Parallel()
	const packaged = "/usr/share/mediawiki"
	rig.NeedFile(t, packaged+"/index.php")
	root := newWorkspace(t)
	root.env = append(root.env, "MW_CONFIG_FILE="+root.path("LocalSettings.php"))
	root.write("index.php", fmt.Sprintf(`<?php define("MW_CONFIG_FILE", __DIR__ . "/LocalSettings.php"); require %q;`, packaged+"/index.php"))
	origin, _ := startPHP(t, root.dir)
	children := startTwoChildren(t, origin.Addr, "web")
	root.run("php", packaged+"/maintenance/install.php", "--dbtype", "sqlite", "--dbpath", root.path("data"), "--confpath", root.dir,
		"--server", "http://"+rig.Host, "--scriptpath", "", "--pass", "a password for the test", "A wiki", "Admin")
	root.write("LocalSettings.php", root.read("LocalSettings.php")+fmt.Sprintf(wikiSettings, children[0].Addr))
	edit := func(title, text string) {
		root.write("text", text)
		root.run("sh", "-c", `php "$0" --user Admin "$1" < text`, packaged+"/maintenance/edit.php", title)
	}
	edit("Keys (music)", "In a major key")
	edit("Locks", "Untouched")

	const edited, other = "/index.php?title=Keys_(music)", "/index.php?title=Locks"
	for _, hit := range []bool{false, true} {
		expectOnEach(t, children, edited, "In a major key", hit)
		expectOnEach(t, children, other, "Untouched", hit)
	}
	edit("Keys (music)", "In a minor key")
	expectOnEach(t, children, edited, "In a minor key", false)
	expectOnEach(t, children, other, "Untouched", true)
}
