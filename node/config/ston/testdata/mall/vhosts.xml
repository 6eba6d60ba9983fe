<Vhosts>
  <Vhost Name="www.mall.example">
    <Origin>
      <Address>192.0.2.10:8080</Address>
      <HealthChecker Cycle="1"/>
    </Origin>
    <Options>
      <AccessControl DenialCode="404">ON</AccessControl>
      <ModifyHeader>ON</ModifyHeader>
      <Compression Method="gzip" SourceSize="1-512">ON</Compression>
      <RefreshExpiresHeader Base="Access">ON</RefreshExpiresHeader>
    </Options>
    <OriginOptions>
      <URLRewrite><Pattern>\.pdf</Pattern><Replace>/documents#0</Replace></URLRewrite>
      <URLRewrite><Pattern>/thumb/(\d+)</Pattern><Replace>/thumbs/#1.png</Replace></URLRewrite>
    </OriginOptions>
    <MatchingList Target="acl">
      <Item><![CDATA[/staff/*.dat   // 직원 전용]]></Item>
      <Item><![CDATA[/sale, redirect, /event, 301]]></Item>
    </MatchingList>
    <Sub Status="Active">
      <Path Vhost="files.mall.example">/files/</Path>
      <Path Vhost="search.mall.example">search</Path>
    </Sub>
  </Vhost>
  <Vhost Name="m.mall.example" Status="facade:www.mall.example"/>
  <Vhost Name="files.mall.example">
    <Listen>OFF</Listen>
    <Origin><Address>192.0.2.20:9000/mall-files</Address></Origin>
    <OriginOptions>
      <Authorization Status="Active" Type="AWS-S3">
        <AccessKeyID>SAMPLEACCESSKEY</AccessKeyID>
        <SecretAccessKey>sample/secret+key</SecretAccessKey>
        <Region>ap-northeast-2</Region>
      </Authorization>
    </OriginOptions>
  </Vhost>
  <Vhost Name="search.mall.example">
    <Origin><Address>192.0.2.30:8080</Address></Origin>
    <Options><TTL><Res2xx>20</Res2xx></TTL><AccessControl>ON</AccessControl></Options>
    <MatchingList Target="acl">*/debug, deny, 410</MatchingList>
  </Vhost>
  <Vhost Name="img.mall.example">
    <Origin><Address>192.0.2.30:8080</Address></Origin>
    <Options>
      <ApplyQueryString>MATCH</ApplyQueryString>
      <CustomKey Status="Active">
        <Item>
          <Pattern>/*</Pattern>
          <Headers>X-Device, Cookie:lang;currency</Headers>
        </Item>
      </CustomKey>
    </Options>
  </Vhost>
  <Vhost Name="app.mall.example">
    <Origin><Address>192.0.2.41</Address><Address>192.0.2.42</Address></Origin>
    <Options>
      <BypassPutRequest>ON</BypassPutRequest>
      <RedirectHttpToHttps>ON</RedirectHttpToHttps>
    </Options>
  </Vhost>
</Vhosts>
