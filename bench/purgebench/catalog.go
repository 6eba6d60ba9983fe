package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/rs/zerolog"

	"tiercache/store"
	"tiercache/tier/purge"
)

// catalog is a node that holds a shop's pictures, each under a path and a tag of its own, and some tags that many share.
type catalog struct {
	*bench
	node    *node
	objects int
	purged  int

	serving, ready time.Duration // after its last start
}

func productPath(i int) string { return fmt.Sprintf("/catalog/c%d/sku-%d/front.jpg", i%100, i) }
func productTag(i int) string  { return fmt.Sprint("product-", i) }

func newCatalog(ctx context.Context, b *bench, objects int) (*catalog, error) {
	diskMiB := 256 + objects/200
	n, err := b.start(ctx, "parent", diskMiB)
	if err != nil {
		return nil, err
	}
	c := &catalog{bench: b, node: n, objects: objects}
	err = await(ctx, "the first object is stored", func() bool { return b.read(ctx, n, productPath(0), "TCP_HIT") == nil })
	if err := errors.Join(err, n.stop()); err != nil {
		return nil, err
	}
	if err := c.multiply(int64(diskMiB) << 20); err != nil {
		return nil, err
	}
	return c, c.restart(ctx, b.binary)
}

// multiply stores copies of the stopped node's one object, which is many times quicker than asking for each.
func (c *catalog) multiply(diskSize int64) error {
	journal, err := purge.OpenJournal(c.node.dir, time.Hour, zerolog.Nop())
	if err != nil {
		return err
	}
	defer journal.Close()
	options := store.DefaultOptions()
	options.Disks = []store.DiskOptions{{Path: filepath.Join(c.node.dir, "disk"), Size: diskSize}}
	s, err := store.Open(options, store.Env{Identity: journal.Identity(), Position: journal.Position()})
	if err != nil {
		return err
	}
	first, _, found := s.Get(store.Key{Group: vhost + productPath(0)})
	if !found {
		return errors.Join(errors.New("the node did not keep its object"), s.Close())
	}
	for i := 0; i < c.objects && err == nil; i++ {
		o := *first
		o.Key.Group, o.Version = vhost+productPath(i), s.NewVersion()
		o.Tags = append([]string{productTag(i), fmt.Sprint("category-", i%100)}, first.Tags...)
		err = s.Put(&o, 0)
	}
	return errors.Join(err, s.Close())
}

func (c *catalog) restart(ctx context.Context, binary string) error {
	began := time.Now()
	if err := c.node.launch(binary); err != nil {
		return err
	}
	err := await(ctx, "a miss is served", func() bool { return c.read(ctx, c.node, fmt.Sprint("/new/", began.UnixNano()), "") == nil })
	c.serving = time.Since(began)
	err = errors.Join(err, c.awaitReady(ctx, c.node))
	c.ready = time.Since(began)
	return err
}

// hotProducts are never purged.
const hotProducts = 1000

// nextProduct picks one that has not been purged, from all over the store.
func (c *catalog) nextProduct() int {
	const prime = 1_000_003
	c.purged++
	return hotProducts + c.purged*prime%(c.objects-hotProducts)
}

// purgeOf gives a call's parameters for one product.
type purgeOf func(product int) string

func byURL(i int) string     { return "url=" + vhost + productPath(i) }
func byTag(i int) string     { return "tag=" + productTag(i) }
func byPattern(i int) string { return fmt.Sprintf("url=%s/catalog/*/sku-%d/*", vhost, i) }

// byURLAndQueries is what key.collective makes of a URL.
func byURLAndQueries(i int) string { return byURL(i) + "%7C" + productPath(i) + "%3F*" }

func (c *catalog) purgeOne(ctx context.Context, parameters string) error {
	count, err := c.purge(ctx, c.node, parameters)
	if err == nil && count != 1 {
		err = fmt.Errorf("%s counted %d", parameters, count)
	}
	return err
}
