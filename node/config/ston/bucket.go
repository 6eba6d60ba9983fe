package ston

import "cmp"

// bucket is an Authorization element, whose parts are inherited one by one.
type bucket struct {
	active                             bool
	source                             *element
	kind, region, accessKey, secretKey *element
}

func (im *importer) readBucket(e *element, b *bucket) {
	for _, source := range e.all("OriginOptions/Authorization") {
		b.source, b.active = source, im.isActive(source, b.active)
		b.kind = cmp.Or(im.one(source, "@Type"), b.kind)
		for name, part := range map[string]**element{"Region": &b.region, "AccessKeyID": &b.accessKey, "SecretAccessKey": &b.secretKey} {
			*part = cmp.Or(im.one(source, name), im.one(source, "@"+name), *part)
		}
	}
}

// bucket sets the keys in each vhost, since one could not take back those of the defaults.
func (im *importer) bucket(b bucket, s *site) {
	switch {
	case !b.active:
		return
	case b.kind != nil && !b.kind.is("AWS-S3"):
		im.note(b.source.at, b.source.path(), "left out: only AWS-S3 is signed, got %q", b.kind.text)
		return
	}
	s.values["origin.s3.region"] = value{at: b.source.at, text: "env"}
	for key, part := range map[string]*element{"region": b.region, "access_key": b.accessKey, "secret_key": b.secretKey} {
		if part != nil {
			s.values["origin.s3."+key] = value{at: part.at, text: part.text}
		}
	}
	im.note(b.source.at, b.source.path(), "the result holds the secret key, so keep it from other users; only objects can be read, without their query, and nothing is listed or written")
}

func (s *site) isBucket() bool { return s.values["origin.s3.region"].text != "" }
