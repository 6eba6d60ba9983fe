// Package sites holds the scenarios of what a vhost can do beyond caching: routes, buckets,
// signed URLs, rate limits, sticky origins and error pages.
package sites
