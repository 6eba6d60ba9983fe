//go:build apps

package apps

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestWordPress(t *testing.T) {
	onBothRoutes(t, "wordpress", func(t *testing.T, via route) {
		s, origin := startWordPress(t, via)
		if s.child != nil {
			t.Run("campaign visitors get hits", func(t *testing.T) { sendCampaignVisitors(t, s, origin) })
		}
		t.Run("each scheme has its own links", func(t *testing.T) { readOverBothSchemes(t, s) })
		t.Run("everyone gets their own pages", func(t *testing.T) {
			chromium := openBrowser(t, s)
			b := blog{s, newBlogUser(chromium, "alice"), newBlogUser(chromium, "bob"), newBlogUser(chromium, "carol"), newBlogUser(chromium, "a passer-by")}
			b.signIn()
			b.publishAndEdit()
			b.comment()
			b.protectPost()
			b.signOut()
		})
	})
}

// copyWordPress is needed since Debian's original reads its settings from /etc.
func copyWordPress(t *testing.T) workspace {
	t.Helper()
	const packaged = "/usr/share/wordpress"
	rig.NeedFile(t, packaged+"/wp-content/themes/twentytwentyone")
	root := newWorkspace(t)
	root.run("cp", "--recursive", "--dereference", "--preserve=timestamps", packaged+"/.", ".")
	must(t, os.Remove(root.path("wp-config.php")))
	root.copyTestdata("wordpress")
	return root
}

func startWordPress(t *testing.T, via route) (site, *rig.Nginx) {
	t.Helper()
	root := copyWordPress(t)
	origin, originTLS := startPHP(t, root.dir)
	s := via.serveTLS(t, origin.Addr, originTLS)
	root.write("run.json", fmt.Sprintf(`{"url": %q, "socket": %q}`, s.url(), startMariaDB(t, "wordpress")))
	root.run("php", "install.php")
	return s, origin
}

// sendCampaignVisitors starts with an empty cache. It asks for pages only, since their assets would flatter the figure.
func sendCampaignVisitors(t *testing.T, s site, origin *rig.Nginx) {
	const visitors, viewsEach, leastHitPercent = 100, 3, 95
	pages := []struct{ path, text string }{
		{"/", "All about Autumn"}, {"/spring/", "All about Spring"}, {"/summer/", "All about Summer"},
		{"/sample-page/", "This is an example page"}, {"/category/uncategorized/", "Category: "},
	}
	random, client := rand.New(rand.NewPCG(1, 1)), newHTTPClient(t, s)
	hits, views := 0, visitors*viewsEach
	for visitor := range visitors {
		cookies := fmt.Sprintf("Cookie: _ga=GA1.1.%d.1700000000; _ga_X1Y2Z3=GS1.1.%d", random.Uint32(), random.Uint32())
		for view := range viewsEach {
			page, campaign := pages[random.IntN(len(pages))], fmt.Sprintf("campaign-%d-%d-", visitor, view)
			reply := client.get(page.path+"?utm_source=newsletter&utm_medium=email&utm_campaign="+campaign, cookies)
			if reply.Status != http.StatusOK || !strings.Contains(reply.Body, page.text) {
				t.Fatalf("%s: got %d without %q (%s)", page.path, reply.Status, page.text, reply.Header.Get("Cache-Status"))
			}
			if strings.Contains(strings.ReplaceAll(reply.Body, campaign, ""), "campaign-") {
				t.Fatalf("%s holds another visitor's parameters (%s)", page.path, reply.Header.Get("Cache-Status"))
			}
			if reply.Result() == "TCP_HIT" {
				hits++
			}
		}
	}
	fetches := len(origin.Log())
	t.Logf("%d of %d page views were hits (%.1f%%), and WordPress made %d pages", hits, views, 100*float64(hits)/float64(views), fetches)
	if 100*min(hits, views-fetches) < leastHitPercent*views {
		t.Errorf("want at least %d%% hits", leastHitPercent)
	}
}

func readOverBothSchemes(t *testing.T, s site) {
	secure, plain := newHTTPClient(t, s), newHTTPClient(t, site{addr: s.addr})
	// The same Host, as on the standard ports, so that only the scheme tells the requests apart.
	plain.base = strings.Replace(secure.base, "https:", "http:", 1)
	for _, client := range []httpClient{plain, secure, plain} {
		reply, stylesheet := client.get("/autumn/"), client.base+"/wp-content/themes/twentytwentyone/style.css"
		if !strings.Contains(reply.Body, stylesheet) {
			t.Fatalf("got %d with no link to %s (%s)", reply.Status, stylesheet, reply.Header.Get("Cache-Status"))
		}
	}
}

// blog is a story in chapters. Alice and Bob have accounts, Carol comments without one, and the passer-by has no cookie.
type blog struct {
	site
	alice, bob, carol, passerBy *blogUser
}

// readAsPasserBy leaves the anonymous page in the cache, where the next reader could be given it by mistake.
// A cookie would prevent that, so the passer-by keeps away from the sign-in form, which sets one.
func (b blog) readAsPasserBy(path string, texts ...string) {
	t := b.passerBy.t
	t.Helper()
	rig.Eventually(t, "the passer-by gets a hit for "+path, func() bool {
		b.passerBy.read(path, texts...)
		return b.child == nil || strings.Contains(b.passerBy.cacheStatus, b.child.Name+"; hit")
	})
}

func (b blog) signIn() {
	b.alice.signIn()
	b.bob.signIn()
	b.readAsPasserBy("/")
	for _, u := range []*blogUser{b.alice, b.bob, b.passerBy} {
		u.read("/")
	}
	for _, u := range []*blogUser{b.alice, b.bob} {
		u.read("/wp-admin/profile.php")
		u.expect(element("#email")+".value", u.email())
	}
	b.carol.expectSignInForm("/wp-admin/profile.php")
}

func (b blog) publishAndEdit() {
	b.alice.openEditor()
	b.alice.write("The first wording")
	draft := "/?p=" + b.alice.save(`{title: 'News', status: 'draft'}`)
	// Fetched from within the editor, which is slow to open again.
	b.alice.expect(fmt.Sprintf("(await (await fetch(%q)).text()).includes('The first wording')", draft), "true")
	b.passerBy.visitExpecting(http.StatusNotFound, draft)
	b.passerBy.expectAbsent("The first wording")

	b.alice.save(`{status: 'publish'}`)
	b.readAsPasserBy("/news/", "The first wording")
	b.alice.write("The second wording")
	b.alice.save(`{}`)
	b.alice.read("/news/", "The second wording")
	b.bob.read("/news/", "The second wording")
	b.purge("/news/")
	b.readAsPasserBy("/news/", "The second wording")
}

func (b blog) comment() {
	const ofAlice, ofCarol = "Thanks for reading, says Alice", "Held for moderation, says Carol"
	b.alice.submitComment(ofAlice)
	b.bob.read("/news/", ofAlice)

	b.carol.read("/news/")
	b.carol.fill("#author", "Carol")
	b.carol.fill("#email", b.carol.email())
	b.carol.value(element("#wp-comment-cookies-consent") + ".checked = true")
	b.carol.submitComment(ofCarol)

	// With nothing stored, hers is the first request for the page.
	b.purge("/news/")
	for range 2 {
		b.carol.read("/news/", ofAlice, ofCarol)
		b.carol.expect(element("#email")+".value", b.carol.email())
		b.readAsPasserBy("/news/", ofAlice)
		b.passerBy.expectAbsent(ofCarol)
	}

	// Whoever declines the cookie is shown their comment at a URL of its own.
	b.passerBy.fill("#author", "Nobody")
	b.passerBy.fill("#email", "nobody@example.test")
	b.passerBy.submitComment("Just passing")
	b.passerBy.read("/news/")
	b.passerBy.expectAbsent("Just passing")
}

func (b blog) protectPost() {
	const secret, prompt = "For friends only", "password protected"
	b.bob.openEditor()
	b.bob.write(secret)
	b.bob.save(`{title: 'Diary', password: 'sesame', status: 'publish'}`)

	// A new reader, whose only cookie will be the post's.
	friend := newBlogUser(b.carol.browser, "a friend")
	friend.read("/diary/", prompt)
	friend.fill("[name=post_password]", "sesame")
	friend.follow(".post-password-form [type=submit]")
	friend.expectShown(secret)

	b.purge("/diary/")
	for range 2 {
		friend.read("/diary/", secret)
		b.readAsPasserBy("/diary/", prompt)
		b.passerBy.expectAbsent(secret)
	}
}

func (b blog) signOut() {
	b.alice.signOut()
	b.bob.read("/news/")
	b.alice.read("/news/", "The second wording")
	b.alice.expectSignInForm("/wp-admin/profile.php")
	b.bob.signOut()
	b.bob.read("/")
}

// blogUser is a person at a browser.
type blogUser struct {
	*tab
	account string // empty unless signed in
}

func newBlogUser(b browser, name string) *blogUser { return &blogUser{tab: b.newTab(name)} }

func (u *blogUser) email() string { return u.owner + "@example.test" }

// read visits a page, which must show the texts and be made for this user.
func (u *blogUser) read(path string, texts ...string) {
	u.t.Helper()
	u.visit(path)
	u.expectOwnPage()
	u.expectShown(texts...)
}

func (u *blogUser) expectOwnPage() {
	u.t.Helper()
	u.expect(element("#wpadminbar .display-name")+"?.textContent ?? ''", u.account)
	addresses := []string{"alice@example.test", "bob@example.test", "carol@example.test"}
	u.expectAbsent(slices.DeleteFunc(addresses, func(address string) bool { return address == u.email() })...)
}

func (u *blogUser) expectSignInForm(path string) {
	u.t.Helper()
	u.read(path)
	u.expect("location.pathname", "/wp-login.php")
}

func (u *blogUser) signIn() {
	u.t.Helper()
	u.expectSignInForm("/wp-admin/")
	// The form's script clears the password and moves the focus, a moment after the page has loaded.
	u.await("document.activeElement.id", "user_login")
	u.fill("#user_login", u.owner)
	u.fill("#user_pass", "password of "+u.owner)
	u.follow("#wp-submit")
	u.account = u.owner
	u.expectOwnPage()
}

func (u *blogUser) signOut() {
	u.t.Helper()
	u.follow("#wp-admin-bar-logout a")
	u.account = ""
	u.expectShown("You are now logged out")
}

// The block editor is driven through the store that its own buttons use.
const editorState, editorActions = "wp.data.select('core/editor')", "wp.data.dispatch('core/editor')"

func (u *blogUser) openEditor() {
	u.t.Helper()
	u.read("/wp-admin/post-new.php")
	u.await(element(".editor-post-title")+" !== null", "true")
}

// write makes one paragraph the whole of the post.
func (u *blogUser) write(text string) {
	u.t.Helper()
	u.value(fmt.Sprintf("%s.resetEditorBlocks([wp.blocks.createBlock('core/paragraph', {content: %q})])", editorActions, text))
}

// save sends the post with the attributes of a JavaScript object, and returns its ID.
func (u *blogUser) save(attributes string) (id string) {
	u.t.Helper()
	u.value(editorActions + ".editPost(" + attributes + ")")
	u.value(editorActions + ".savePost()")
	u.expect(editorState+".didPostSaveRequestSucceed()", "true")
	return u.value(editorState + ".getCurrentPostId()")
}

func (u *blogUser) submitComment(text string) {
	u.t.Helper()
	u.fill("#comment", text)
	u.follow("#commentform [type=submit]")
	u.expectOwnPage()
	u.expectShown(text)
}
